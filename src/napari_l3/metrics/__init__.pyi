from .fidelity import color_psnr as color_psnr
